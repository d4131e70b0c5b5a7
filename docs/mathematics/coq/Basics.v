(* Facts about lists, sums, decided states and the three sequences. *)

From Coq Require Export Bool Lia Lqa Morphisms Permutation Sorted.
From Ssclass Require Export Statements.

(* These let us rewrite with an inequality. *)
#[export] Instance Qle_preorder : PreOrder Qle := Build_PreOrder _ Qle_refl Qle_trans.
#[export] Instance Qplus_monotone : Proper (Qle ==> Qle ==> Qle) Qplus.
Proof. intros ? ? ? ? ? ?. now apply Qplus_le_compat. Qed.

(** Lists *)

Lemma member_In l i : member l i = true <-> In i l.
Proof.
  unfold member. rewrite existsb_exists. split.
  - intros (j & Hj & Heq). apply Nat.eqb_eq in Heq. now subst.
  - intros H. exists i. now rewrite Nat.eqb_refl.
Qed.

Lemma In_without i j l : In j (without i l) <-> In j l /\ j <> i.
Proof. unfold without. now rewrite filter_In, negb_true_iff, Nat.eqb_neq. Qed.

Lemma without_incl i l m : incl l m -> incl (without i l) m.
Proof. intros H j Hj. apply H. now apply In_without in Hj. Qed.

Lemma without_NoDup i l : NoDup l -> NoDup (without i l).
Proof. apply NoDup_filter. Qed.

#[export] Hint Resolve without_incl without_NoDup : core.

Lemma without_swap i j l : without i (without j l) = without j (without i l).
Proof.
  induction l as [|k l IH]; simpl; auto.
  destruct (k =? j) eqn:Hj, (k =? i) eqn:Hi; simpl; rewrite ?Hj, ?Hi; simpl; congruence.
Qed.

Lemma without_absent i l : ~ In i l -> without i l = l.
Proof.
  induction l as [|k l IH]; simpl; auto. intros H.
  destruct (Nat.eqb_spec k i); simpl; [tauto | f_equal; tauto].
Qed.

Lemma without_Permutation i l : NoDup l -> In i l -> Permutation l (i :: without i l).
Proof.
  intros Hl Hi. apply NoDup_Permutation; auto.
  - constructor; auto. rewrite In_without. tauto.
  - intros j. simpl. rewrite In_without. destruct (Nat.eq_dec i j); intuition congruence.
Qed.

Lemma without_length i l : NoDup l -> In i l -> length l = S (length (without i l)).
Proof. intros Hl Hi. exact (Permutation_length (without_Permutation i l Hl Hi)). Qed.

Lemma without_induction (P : list nat -> Prop) :
  (forall l, NoDup l -> (forall i, In i l -> P (without i l)) -> P l) -> forall l, NoDup l -> P l.
Proof.
  intros Hstep l. remember (length l) as m eqn:Hm. revert l Hm.
  induction m as [|m IH]; intros l Hm Hl; apply Hstep; auto; intros i Hi;
    rewrite (without_length i l Hl Hi) in Hm; [discriminate | auto].
Qed.

Lemma first_spec holds l :
  (exists i, In i l /\ holds i = true) -> In (first holds l) l /\ holds (first holds l) = true.
Proof.
  intros (i & Hi). apply filter_In. apply filter_In in Hi. unfold first.
  destruct (filter holds l); simpl in *; tauto.
Qed.

Lemma first_stays untested i l :
  first (member untested) l <> i ->
  first (member (without i untested)) l = first (member untested) l.
Proof.
  unfold first. induction l as [|j l IH]; simpl; auto.
  destruct (member (without i untested) j) eqn:Hnew, (member untested j) eqn:Hold; simpl; auto.
  - apply member_In, In_without, proj1, member_In in Hnew. congruence.
  - intros Hj. apply member_In in Hold.
    rewrite (proj2 (member_In _ _)) in Hnew; [discriminate | now apply In_without].
Qed.

Lemma least_exists (f : nat -> Q) l : l <> [] -> exists i, In i l /\ forall j, In j l -> f i <= f j.
Proof.
  induction l as [|i l IH]; [congruence|]. intros _. destruct l as [|k l].
  - exists i. split; [now left|]. intros j [<-|[]]. lra.
  - destruct IH as (h & Hh & Hleast); [discriminate|]. destruct (Qlt_le_dec (f i) (f h)).
    + exists i. split; [now left|]. intros j [<-|Hj]; [|specialize (Hleast j Hj)]; lra.
    + exists h. split; [now right|]. intros j [<-|Hj]; auto.
Qed.

Definition least (f : nat -> Q) (l : list nat) : nat :=
  first (fun i => forallb (fun j => Qle_bool (f i) (f j)) l) l.

Lemma least_spec f l : l <> [] -> In (least f l) l /\ forall j, In j l -> f (least f l) <= f j.
Proof.
  intros Hl.
  destruct (first_spec (fun i => forallb (fun j => Qle_bool (f i) (f j)) l) l) as [Hin H].
  - destruct (least_exists f l Hl) as (i & Hi & Hleast). exists i. split; auto.
    apply forallb_forall. intros j Hj. apply Qle_bool_iff. auto.
  - split; auto. intros j Hj. rewrite forallb_forall in H. apply Qle_bool_iff. now apply H.
Qed.

(** Sums *)

Fixpoint sum {A} (f : A -> Q) (l : list A) : Q :=
  match l with [] => 0 | i :: rest => f i + sum f rest end.

Lemma sum_le {A} (f g : A -> Q) l : (forall i, In i l -> f i <= g i) -> sum f l <= sum g l.
Proof. induction l; simpl; intros H; [lra | apply Qplus_le_compat; auto]. Qed.

Lemma sum_eq {A} (f g : A -> Q) l : (forall i, In i l -> f i == g i) -> sum f l == sum g l.
Proof. intros H. apply Qle_antisym; apply sum_le; intros i Hi; rewrite (H i Hi); lra. Qed.

Lemma sum_zero {A} (l : list A) : sum (fun _ => 0) l == 0.
Proof. induction l; simpl; lra. Qed.

Lemma sum_nonneg {A} (f : A -> Q) l : (forall i, In i l -> 0 <= f i) -> 0 <= sum f l.
Proof. intros H. rewrite <- (sum_zero l). now apply sum_le. Qed.

Lemma sum_plus {A} (f g : A -> Q) l : sum (fun i => f i + g i) l == sum f l + sum g l.
Proof. induction l; simpl; lra. Qed.

Lemma sum_times {A} r (f : A -> Q) l : sum (fun i => r * f i) l == r * sum f l.
Proof. induction l as [|i l IH]; simpl; [|rewrite IH]; ring. Qed.

Lemma sum_app {A} (f : A -> Q) l m : sum f (l ++ m) == sum f l + sum f m.
Proof. induction l; simpl; lra. Qed.

Lemma sum_without f i l : NoDup l -> In i l -> sum f l == f i + sum f (without i l).
Proof.
  intros Hl Hi. change (sum f l == sum f (i :: without i l)).
  generalize (without_Permutation i l Hl Hi). generalize (i :: without i l). clear.
  induction 1; simpl; lra.
Qed.

Lemma sum_incl (f : nat -> Q) m : (forall i, 0 <= f i) ->
  forall l, NoDup l -> incl l m -> sum f l <= sum f m.
Proof.
  intros Hf. induction m as [|i m IH]; intros l Hl Hincl.
  - rewrite (incl_l_nil Hincl). lra.
  - assert (Hrest : sum f (without i l) <= sum f m).
    { apply IH; auto. intros j [Hj Hne]%In_without. destruct (Hincl j Hj); auto. congruence. }
    simpl. specialize (Hf i). destruct (in_dec Nat.eq_dec i l) as [Hi|Hi].
    + rewrite (sum_without f i l Hl Hi). lra.
    + rewrite without_absent in Hrest by auto. lra.
Qed.

Lemma mix_le p x0 x1 y0 y1 :
  0 <= p <= 1 -> x0 <= y0 -> x1 <= y1 -> (1 - p) * x0 + p * x1 <= (1 - p) * y0 + p * y1.
Proof. intros. nra. Qed.

Section OneInstance.
Variable I : instance.

(** Decided states *)

Lemma decided_spec untested ones :
  decided I untested ones = true
  <-> forall cut, In cut (cuts I) -> (cut <= ones \/ ones + length untested < cut)%nat.
Proof.
  unfold decided, class. rewrite Nat.eqb_eq. set (top := (ones + length untested)%nat).
  assert (Hle : forall l, (length (filter (fun cut => cut <=? ones) l)
                           <= length (filter (fun cut => cut <=? top) l))%nat).
  { induction l as [|k l]; simpl; auto.
    destruct (Nat.leb_spec k ones), (Nat.leb_spec k top); simpl; lia. }
  rewrite <- Forall_forall. induction (cuts I) as [|k l IH]; simpl; [split; auto|].
  rewrite Forall_cons_iff, <- IH. specialize (Hle l).
  destruct (Nat.leb_spec k ones), (Nat.leb_spec k top); simpl; lia.
Qed.

Lemma decided_at_the_end ones : decided I [] ones = true.
Proof. apply decided_spec. simpl. lia. Qed.

Lemma tests_NoDup : NoDup (tests I).
Proof. apply seq_NoDup. Qed.

Lemma tests_length : length (tests I) = size I.
Proof. apply seq_length. Qed.

(** The three sequences *)

Variable chance : nat -> Q.

Definition precedes (i j : nat) : Prop :=
  chance j == 0 \/ ~ chance i == 0 /\ cost I i / chance i <= cost I j / chance j.

Lemma not_after_spec i j : if not_after I chance i j then precedes i j else precedes j i.
Proof.
  unfold not_after, precedes.
  destruct (Qeq_bool (chance j) 0) eqn:Hj; [left; now apply Qeq_bool_iff|].
  destruct (Qeq_bool (chance i) 0) eqn:Hi; [left; now apply Qeq_bool_iff|].
  apply Qeq_bool_neq in Hi, Hj.
  destruct (Qle_bool _ _) eqn:Hle; right; split; auto; [now apply Qle_bool_iff|].
  apply not_true_iff_false in Hle. rewrite Qle_bool_iff in Hle. now apply Qlt_le_weak, Qnot_le_lt.
Qed.

Lemma precedes_trans i j k : precedes i j -> precedes j k -> precedes i k.
Proof. unfold precedes. intuition eauto using Qle_trans. Qed.

Lemma insert_Permutation i l : Permutation (insert I chance i l) (i :: l).
Proof.
  induction l as [|j l IH]; simpl; auto. destruct (not_after I chance i j); auto.
  rewrite IH. apply perm_swap.
Qed.

Lemma sorted_by_Permutation : Permutation (sorted_by I chance) (tests I).
Proof. unfold sorted_by. induction (tests I); simpl; auto. rewrite insert_Permutation. auto. Qed.

Lemma sorted_by_sorted : StronglySorted precedes (sorted_by I chance).
Proof.
  unfold sorted_by. induction (tests I) as [|i rest Hsorted]; simpl; [constructor|].
  induction Hsorted as [|j l Hl IH Hj]; simpl; [repeat constructor|].
  pose proof (not_after_spec i j) as Hij. destruct (not_after I chance i j); constructor; auto.
  - now constructor.
  - constructor; auto. eapply Forall_impl; [|exact Hj]. intros k. now apply precedes_trans.
  - rewrite insert_Permutation. now constructor.
Qed.

Lemma sorted_by_incl : incl (tests I) (sorted_by I chance).
Proof. intros i. now rewrite sorted_by_Permutation. Qed.

(* Test h is untested, and has the least c / chance of those that are. *)
Definition is_head (c : nat -> Q) (untested : list nat) (h : nat) : Prop :=
  In h untested /\ forall j, In j untested -> c h * chance j <= c j * chance h.

Lemma is_head_without c l h i : is_head c l h -> h <> i -> is_head c (without i l) h.
Proof. intros [Hh H] Hne. split; [now apply In_without|]. intros j [Hj _]%In_without. auto. Qed.

Lemma first_untested l untested :
  untested <> [] -> incl untested l -> In (first (member untested) l) untested.
Proof.
  intros Hne Hincl. apply member_In, first_spec. destruct untested as [|i rest]; [congruence|].
  exists i. rewrite member_In. auto with datatypes.
Qed.

Lemma first_is_head untested :
  valid I -> (forall i, 0 <= chance i) -> untested <> [] -> incl untested (tests I) ->
  is_head (cost I) untested (first (member untested) (sorted_by I chance)).
Proof.
  intros HI Hchance Hne Hincl. apply (fun H => incl_tran H sorted_by_incl) in Hincl.
  split; [now apply first_untested|]. intros j Hj. specialize (Hincl j Hj).
  unfold first. revert Hincl. induction sorted_by_sorted as [|h l _ IH Hh]; [easy|]. intros Hincl.
  simpl. destruct (member untested h) eqn:Hmember; simpl.
  - destruct Hincl as [<-|Hl]; [lra|]. rewrite Forall_forall in Hh.
    pose proof (Hchance h). pose proof (Hchance j). pose proof (HI j).
    destruct (Qeq_dec (chance j) 0) as [Hzero|Hjpos]; [rewrite Hzero; nra|].
    destruct (Hh j Hl) as [|[Hhpos Hle]]; [tauto|].
    apply (Qmult_le_compat_r _ _ (chance h * chance j)) in Hle; [|nra].
    setoid_replace (cost I h * chance j) with (cost I h / chance h * (chance h * chance j))
      by now field.
    now setoid_replace (cost I j * chance h) with (cost I j / chance j * (chance h * chance j))
      by now field.
  - apply IH. destruct Hincl as [<-|]; auto. apply member_In in Hj. congruence.
Qed.

End OneInstance.
